"""The paper's studies, a calibration study, and the evidence for each departure. See docs/studies.md."""
