package spacefs.node.blocks.admin;

/** Files that were asked to be cached need more room than there is. */
public final class DoesNotFit extends Exception {
  private static final long serialVersionUID = 1L;

  private final long neededBytes;
  private final long availableBytes;

  DoesNotFit(long neededBytes, long availableBytes) {
    super(neededBytes + " bytes do not fit in " + availableBytes);
    this.neededBytes = neededBytes;
    this.availableBytes = availableBytes;
  }

  public long neededBytes() {
    return neededBytes;
  }

  public long availableBytes() {
    return availableBytes;
  }
}
