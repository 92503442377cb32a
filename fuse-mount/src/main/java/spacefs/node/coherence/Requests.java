package spacefs.node.coherence;

import spacefs.node.inode.Inode;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.NoArguments;
import spacefs.rpc.proto.Request;
import spacefs.vfs.Caller;

/** Starts requests about a file. */
public final class Requests {
  public static final NoArguments NONE = NoArguments.getDefaultInstance();

  private Requests() {}

  public static Request.Builder about(Inode inode) {
    return Request.newBuilder().setFile(Wire.ref(inode.id()));
  }

  public static Request.Builder about(Inode inode, Caller caller) {
    return about(inode).setUid(caller.uid()).setGid(caller.gid());
  }
}
