"""The bundled plugins. They use only what `clic` and `clic.plugin` offer to any plugin."""
