package spacefs.vfs;

/** The process behind a call. A call that waits asks about signals a few times a second. */
public interface Caller {
  int uid();

  int gid();

  int pid();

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
