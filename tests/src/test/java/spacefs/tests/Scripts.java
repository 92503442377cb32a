package spacefs.tests;

/** What the tests' scripts have in common. */
public final class Scripts {
  /** On one line, so that a failure's line number is the script's own. */
  public static final String HELPERS =
      """
      soon() { for _ in $(seq 200); do "$@" 2>/dev/null && return; sleep 0.05; done; "$@"; }; \
      untrue() { if "$@" > /dev/null; then echo "succeeded: $*" >&2; return 1; fi; }; \
      refused() { local said; if said=$("${@:2}" 2>&1) || [[ $said != *"$1"* ]]; then echo "not refused with '$1': ${*:2}: $said" >&2; return 1; fi; }; \
      same() { [ "$1" = "$2" ] || { echo "got '$1', not '$2'" >&2; return 1; }; }; \
      holds() { same "$(cat "$1")" "$2"; }; \
      as() { setpriv --reuid "${1%:*}" --regid "${1%:*}" --groups "${1#*:}" "${@:2}"; }; \
      """;

  static final String PYTHON_HELPERS =
      """
      import errno, fcntl, mmap, os, signal, subprocess, sys, threading, time
      A, B = os.environ['A'], os.environ['B']
      def errno_of(call, *args):
          try:
              call(*args)
          except OSError as e:
              return e.errno
      def read(path):
          with open(path, 'rb') as f:
              return f.read()
      def write(path, data):
          with open(path, 'wb') as f:
              f.write(data)
      def until(condition):
          for _ in range(2000):
              if condition():
                  return
              time.sleep(0.01)
          assert False, 'it never came true'
      def together(*jobs):
          children = []
          for job in jobs:
              children.append(os.fork())
              if children[-1] == 0:
                  job()
                  os._exit(0)
          assert [os.waitpid(child, 0)[1] for child in children] == [0] * len(jobs)
      """;

  /** Linux's own asynchronous I/O, by the numbers of io_setup, io_submit and io_getevents. */
  static final String ASYNCHRONOUS_WRITE =
      """
      import ctypes, struct
      def write_asynchronously(fd, data, offset):
          call, context, event = ctypes.CDLL(None).syscall, ctypes.c_ulong(), (ctypes.c_long * 4)()
          assert call(206, 1, ctypes.byref(context)) == 0
          address = ctypes.cast(data, ctypes.c_void_p).value
          request = ctypes.c_char_p(struct.pack('QIIHhIQQq16x', 0, 0, 0, 1, 0, fd, address, len(data), offset))
          assert call(209, context, 1, ctypes.byref(request)) == 1 and call(208, context, 1, 1, event, None) == 1
          return event[2]
      """;

  private Scripts() {}
}
