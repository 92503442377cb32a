package spacefs.node.coherence;

import java.util.List;
import spacefs.node.inode.Inode;
import spacefs.node.inode.InodeTable;
import spacefs.node.session.PendingRpcs;
import spacefs.rpc.proto.Grant;
import spacefs.rpc.proto.Reply;

/** Applies the grants in each reply to the inodes. */
public final class Grants implements PendingRpcs.Grants {
  private final InodeTable inodes;

  public Grants(InodeTable inodes) {
    this.inodes = inodes;
  }

  @Override
  public Runnable apply(Reply reply, Runnable then) {
    List<Inode> changed = reply.getChangedList().stream().map(this::hold).toList();
    Inode subject = reply.hasSubject() ? hold(reply.getSubject()) : null;
    then.run();
    changed.forEach(inodes::unhold);
    return subject == null ? () -> {} : () -> inodes.unhold(subject);
  }

  private Inode hold(Grant grant) {
    Inode inode = inodes.apply(grant);
    inodes.hold(inode);
    return inode;
  }
}
