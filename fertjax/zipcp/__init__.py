"""The ZIP-CP model of the number of children and the age at first birth."""
