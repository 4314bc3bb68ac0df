"""The interface with OpenTURNS: its containers, its printed and saved forms, and its Ctrl-C handler."""
