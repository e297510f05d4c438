from .chain import run as run
