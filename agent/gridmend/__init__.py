"""gridmend advises on restoring a power distribution grid.

The supported interface is the command line, the files and the MQTT messages. Every module of
this package is private and may change in any release.
"""
