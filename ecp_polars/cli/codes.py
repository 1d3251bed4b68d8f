"""The exit codes. The last two are a shell's: 128 and the number of SIGINT, or of SIGPIPE."""

RAN, FILE_ERROR, INPUT_ERROR, CHANGED, UNHEALTHY = 0, 1, 2, 3, 4
INTERRUPTED, PIPE_CLOSED = 130, 141
