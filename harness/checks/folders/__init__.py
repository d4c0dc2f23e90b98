"""Checks that the runs stored in a folder were made by the present system and testers.

Otherwise a job could return the certificate of a controller that has since been edited. Read
`folder_check.py` first.
"""
