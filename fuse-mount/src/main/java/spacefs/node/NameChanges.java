package spacefs.node;

import static java.util.Objects.requireNonNull;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import com.google.protobuf.ByteString;
import java.util.List;
import java.util.function.Consumer;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;
import spacefs.core.Errno;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.ListedName;
import spacefs.rpc.proto.Make;
import spacefs.rpc.proto.Rename;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.Request;
import spacefs.vfs.Caller;
import spacefs.vfs.Entry;
import spacefs.vfs.Names;

/** Makes, removes and moves names. The server does the work; the node keeps its cache in step. */
final class NameChanges {
  private final NodeState node;
  private final Stats stats;
  private final Lookups lookups;

  NameChanges(NodeState node, Stats stats, Lookups lookups) {
    this.node = node;
    this.stats = stats;
    this.lookups = lookups;
  }

  Entry make(Wait wait, Inode parent, ByteString name, Make.Builder make) {
    return change(
        wait,
        parent,
        name,
        Calls.about(parent, wait.caller).setMake(make),
        reply -> {
          Inode made = requireNonNull(lookups.subjectOf(reply));
          rebind(parent, name, made, reply);
          if (FileMode.isDirectory(made.mode) && !reply.getRepeated()) {
            made.directory().complete = true;
          }
        },
        reply -> {
          Inode made = requireNonNull(lookups.subjectOf(reply));
          return stats.entry(parent, name, made, stats.uncached(made, reply.getSubject()));
        });
  }

  Entry makeUnnamed(Wait wait, Inode parent, Make.Builder make) {
    if (!node.speaks(5)) {
      throw new FsException(Errno.EOPNOTSUPP);
    }
    return node.calls.call(
        wait,
        Calls.about(parent, wait.caller).setMake(make.setUnnamed(true)),
        reply -> {},
        reply -> {
          Inode made = requireNonNull(lookups.subjectOf(reply));
          made.lookups++;
          return new Entry(made.number, stats.uncached(made, reply.getSubject()), 0);
        });
  }

  /** The request for a new file of this type and mode, less the caller's umask. */
  static Make.Builder describe(Caller caller, int mode) {
    return Make.newBuilder().setMode(mode & ~caller.umask()).setMasked(mode & caller.umask());
  }

  Entry link(Wait wait, Inode inode, Inode parent, ByteString name) {
    change(
        wait,
        parent,
        name,
        Calls.about(parent, wait.caller).setLink(Wire.ref(inode.id)),
        reply -> rebind(parent, name, inode, reply),
        reply -> reply);
    return lookups.withAttributes(
        wait, inode, grant -> stats.entry(parent, name, inode, stats.uncached(inode, grant)));
  }

  void remove(Wait wait, Inode parent, ByteString name, boolean directory) {
    change(
        wait,
        parent,
        name,
        Calls.about(parent, wait.caller).setRemove(directory),
        reply -> rebind(parent, name, null, reply),
        reply -> reply);
  }

  void rename(
      Wait wait, Inode parent, ByteString name, Inode newParent, ByteString newName, int flags) {
    Names.checked(newName);
    Rename.Builder rename =
        Rename.newBuilder()
            .setNewParent(Wire.ref(newParent.id))
            .setNewName(newName)
            .setFlags(flags);
    try {
      change(
          wait,
          parent,
          name,
          Calls.about(parent, wait.caller).setRename(rename),
          reply -> {
            Directory.Name from = rebind(parent, name, occupant(reply, 0), reply);
            Directory.Name to = rebind(newParent, newName, occupant(reply, 1), reply);
            // The kernel moves its entries along, time-outs and all.
            long until = Math.max(from.kernelUntil, to.kernelUntil);
            from.kernelUntil = until == 0 ? 0 : until + 1;
            to.kernelUntil = from.kernelUntil;
            from.givenAt = Math.max(from.givenAt, to.givenAt);
            to.givenAt = from.givenAt;
            if (to.inode != null && to.inode.directory != null) {
              to.inode.directory.changed(); // Its dot-dot.
            }
          },
          reply -> reply);
    } catch (FsException e) {
      doubt(newParent, newName, e);
      throw e;
    }
  }

  private @Nullable Inode occupant(Reply reply, int index) {
    ListedName listed = reply.getListing().getNames(index);
    return listed.hasGrant() ? node.inodes.absorb(listed.getGrant()) : null;
  }

  @CanIgnoreReturnValue
  private Directory.Name rebind(Inode parent, ByteString name, @Nullable Inode inode, Reply reply) {
    Directory directory = parent.directory();
    Lookups.bind(parent, name, inode);
    directory.changed();
    if (reply.getRepeated()) {
      directory.doubt(name);
    }
    if (inode == null) {
      node.inodes.admitSpareName();
    }
    return requireNonNull(directory.names.get(name));
  }

  @CanIgnoreReturnValue
  private <T> T change(
      Wait wait,
      Inode parent,
      ByteString name,
      Request.Builder request,
      Consumer<Reply> inOrder,
      Function<Reply, T> finish) {
    Names.checked(name);
    try {
      return node.calls.call(wait, request.setName(name), inOrder, finish);
    } catch (FsException e) {
      doubt(parent, name, e);
      throw e;
    }
  }

  /**
   * The server knows better, or the call was given up and may yet take effect behind the kernel's
   * back.
   */
  private void doubt(Inode parent, ByteString name, FsException failure) {
    int errno = failure.errno();
    if (errno == Errno.EEXIST
        || errno == Errno.ENOENT
        || errno == Errno.EINTR
        || errno == Errno.ETIMEDOUT) {
      synchronized (node) {
        parent.directory().doubt(name);
        node.kernelNames.expire(parent, List.of(name));
        node.kernel.dropAttributes(parent);
      }
    }
  }
}
