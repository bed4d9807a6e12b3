"""The formats of users' files, apart from what the files mean. Lists and logs share these."""
