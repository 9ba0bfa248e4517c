"""The record of a run on disk, from which it resumes and loads."""
