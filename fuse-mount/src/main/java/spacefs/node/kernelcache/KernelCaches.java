package spacefs.node.kernelcache;

import spacefs.node.coherence.AttributeTokens;
import spacefs.node.inode.FileTables;
import spacefs.node.session.Session;
import spacefs.vfs.KernelCache;

/** The parts of this package, as the packages above it use them. */
public record KernelCaches(
    InodeInvalidator inodes,
    NameInvalidator names,
    KernelReplies replies,
    SizeFollower sizes,
    Twins twins) {
  public static KernelCaches of(
      Session session, FileTables files, AttributeTokens attributeTokens) {
    Twins twins = new Twins();
    InodeInvalidator inodes = new InodeInvalidator(session, files, twins);
    NameInvalidator names = new NameInvalidator(session, inodes);
    return new KernelCaches(
        inodes,
        names,
        new KernelReplies(session, files, names),
        new SizeFollower(session, files, attributeTokens, inodes),
        twins);
  }

  public KernelCache cache() {
    return inodes.cache();
  }

  public boolean can(KernelCache.Ability ability) {
    return inodes.can(ability);
  }
}
