package spacefs.tests;

/** What the tests' scripts have in common. */
final class Scripts {
  /** On one line, so that a failure's line number is the script's own. */
  static final String HELPERS =
      """
      soon() { for _ in $(seq 200); do "$@" 2>/dev/null && return; sleep 0.05; done; "$@"; }; \
      refused() { if "$@" 2>/dev/null; then echo "succeeded: $*" >&2; return 1; fi; }; \
      refused_with() { local said; if said=$("${@:2}" 2>&1) || [[ $said != *"$1"* ]]; then echo "not refused with '$1': ${*:2}: $said" >&2; return 1; fi; }; \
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

  private Scripts() {}
}
