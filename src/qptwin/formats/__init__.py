"""Files and other libraries, in and out. Only this folder knows a foreign convention."""
