package spacefs.fuse;

import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import spacefs.vfs.Caller;

/** The thread for which the kernel makes a call. Each binding says how it hears of a signal. */
public abstract class KernelCaller implements Caller {
  private final int uid;
  private final int gid;
  private final int pid;

  protected KernelCaller(int uid, int gid, int pid) {
    this.uid = uid;
    this.gid = gid;
    this.pid = pid;
  }

  @Override
  public final int uid() {
    return uid;
  }

  @Override
  public final int gid() {
    return gid;
  }

  @Override
  public final int pid() {
    return pid;
  }

  @Override
  public final boolean killed() {
    return interrupted() && ThreadStatus.of(pid).isDying();
  }

  @Override
  public final Set<Integer> groups() {
    return Stream.concat(Stream.of(gid), ThreadStatus.of(pid).supplementaryGroups())
        .collect(Collectors.toSet());
  }

  @Override
  public final boolean mayActAsOwner(int owner) {
    return uid == 0 || (ThreadStatus.of(pid).hasCapFowner() && ThreadStatus.hasMapped(pid, owner));
  }
}
