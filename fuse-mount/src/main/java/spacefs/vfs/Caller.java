package spacefs.vfs;

import java.util.Set;

/** The process behind a call. A call that waits asks about signals a few times a second. */
public interface Caller {
  int uid();

  int gid();

  int pid();

  /** The permissions to leave out of a new file's mode, unless the binding has already. */
  default int umask() {
    return 0;
  }

  /** Its group, and its supplementary ones. Slow. */
  default Set<Integer> groups() {
    return Set.of(gid());
  }

  /** Whether it may do what only this owner of a file may. Slow. */
  default boolean mayActAsOwner(int owner) {
    return uid() == 0;
  }

  /** Whether this is the kernel's read-ahead. If that fails, the kernel asks for what it needs. */
  default boolean readsAhead() {
    return false;
  }

  /** Whether any signal has arrived. Only a wait for a file lock ends for that. */
  default boolean interrupted() {
    return false;
  }

  /** Whether the process is being killed. Every wait ends for that. */
  default boolean killed() {
    return false;
  }

  /** A caller that no signal reaches. */
  record Plain(int uid, int gid, int pid) implements Caller {}
}
