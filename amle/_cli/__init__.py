"""The ``amle`` command."""
