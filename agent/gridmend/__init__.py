"""gridmend advises on restoring a power distribution grid.

The supported interface is the command line, the files, the MQTT messages and `gridmend.api`.
Every other module of this package is private and may change in any release.
"""
