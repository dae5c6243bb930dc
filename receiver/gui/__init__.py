"""The window. It only draws what a `Client` brings, and sends commands back."""

# pyqtgraph takes whichever Qt binding is already loaded.
import PyQt5.QtCore  # noqa: F401
