"""`python without_locks.py CALLS ERRNO COMMAND...` imitates a file system that refuses locks.

CALLS is "flock" or "all". The kernel fails those system calls, so the real libraries meet a real error.
"""

import ctypes
import fcntl
import os
import sys

ALLOW, FAIL, EQUALS = 0x7FFF0000, 0x00050000, 4
OFD_COMMANDS = (36, 37, 38)


class Comparison(ctypes.Structure):
    _fields_ = (
        ("argument", ctypes.c_uint),
        ("operator", ctypes.c_int),
        ("value", ctypes.c_uint64),
        ("unused", ctypes.c_uint64),
    )


def refuse_locks(calls, code):
    seccomp = ctypes.CDLL("libseccomp.so.2")  # apt itself needs it
    seccomp.seccomp_init.restype = ctypes.c_void_p
    rules = ctypes.c_void_p(seccomp.seccomp_init(ALLOW))
    number = seccomp.seccomp_syscall_resolve_name
    assert seccomp.seccomp_rule_add_array(rules, FAIL | code, number(b"flock"), 0, None) == 0
    for command in (fcntl.F_GETLK, fcntl.F_SETLK, fcntl.F_SETLKW, *OFD_COMMANDS) if calls == "all" else ():
        condition = ctypes.byref(Comparison(1, EQUALS, command, 0))
        assert seccomp.seccomp_rule_add_array(rules, FAIL | code, number(b"fcntl"), 1, condition) == 0
    assert seccomp.seccomp_load(rules) == 0


def without_locks(calls, code, command):
    return [sys.executable, __file__, calls, str(code), *command]


if __name__ == "__main__":
    refuse_locks(sys.argv[1], int(sys.argv[2]))
    os.execvp(sys.argv[3], sys.argv[3:])
