package spacefs.node.inode;

import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;
import spacefs.core.FileView;

/** What the kernel may have cached of one file, and what is being taken back from it. */
public final class KernelCopy {
  private static final CompletableFuture<?> DONE = CompletableFuture.completedFuture(true);

  private long attributesAt;
  private boolean oldOwner;
  private boolean unguardedAcl;
  private long size;
  private int failedExtender;
  private long failedEnd;
  private boolean hasPages;
  private boolean everHadPages;
  private CompletableFuture<?> pagesDropped = DONE;
  private CompletableFuture<?> namesDropped = DONE;
  private @Nullable FileView viewOfStalePages;

  /**
   * When the kernel was last given attributes to keep, or zero if it has dropped them since. Their
   * time-out proves nothing: it runs from when the reply arrives, however late that is.
   */
  public long attributesAt() {
    return attributesAt;
  }

  public void gaveAttributes(long nowNanos) {
    attributesAt = nowNanos;
  }

  public void droppedAttributes(long givenAt) {
    attributesAt = attributesAt == givenAt ? 0 : attributesAt;
  }

  /**
   * The kernel keeps an ACL for as long as its attributes. Without a token, no recall ends that.
   */
  public void gaveAcl(long nowNanos, boolean underToken) {
    attributesAt = nowNanos;
    unguardedAcl |= !underToken;
  }

  public void forgotAcls() {
    unguardedAcl = false;
  }

  public boolean mayKeepAttributes() {
    return !unguardedAcl && !isDroppingNames();
  }

  /** Whether the kernel may still go by an earlier owner or group. */
  public boolean hasOldOwner() {
    return oldOwner;
  }

  void ownerChanged() {
    oldOwner = true;
  }

  public void tookOwner() {
    oldOwner = false;
  }

  /** The size that the kernel was last told, or has written up to. */
  public long size() {
    return size;
  }

  public void gaveSize(long sizeBytes) {
    size = sizeBytes;
  }

  public void wroteUpTo(long end) {
    size = Math.max(size, end);
    failedExtender = 0;
  }

  public void failedToWriteUpTo(long end, int thread) {
    failedExtender = end > size ? thread : 0;
    failedEnd = end;
  }

  /** Whether this thread's write past {@code sizeBytes} has just failed. True only once. */
  public boolean takeFailedExtension(int thread, long sizeBytes) {
    boolean failed = thread != 0 && failedExtender == thread && sizeBytes < failedEnd;
    failedExtender = 0;
    return failed;
  }

  public boolean hasPages() {
    return hasPages;
  }

  public boolean everHadPages() {
    return everHadPages;
  }

  public void gavePages() {
    hasPages = true;
    everHadPages = true;
  }

  /** The kernel gets no attributes until these stale pages are gone. */
  public void droppingPages(CompletableFuture<?> dropped, boolean all) {
    hasPages &= !all;
    viewOfStalePages = isDroppingPages() ? viewOfStalePages : null;
    pagesDropped = isDroppingPages() ? CompletableFuture.allOf(pagesDropped, dropped) : dropped;
  }

  public CompletableFuture<?> pagesDropped() {
    return pagesDropped;
  }

  public boolean isDroppingPages() {
    return !pagesDropped.isDone();
  }

  /** What the pages that are being dropped came from, once other nodes may change the file. */
  public @Nullable FileView viewOfStalePages() {
    return isDroppingPages() ? viewOfStalePages : null;
  }

  public void keepViewOfStalePages(FileView view) {
    viewOfStalePages = viewOfStalePages == null ? view : viewOfStalePages;
  }

  /** The kernel gets no attributes of this directory until these stale names are gone. */
  public void droppingNames(CompletableFuture<?> dropped) {
    namesDropped = isDroppingNames() ? CompletableFuture.allOf(namesDropped, dropped) : dropped;
  }

  public CompletableFuture<?> namesDropped() {
    return namesDropped;
  }

  private boolean isDroppingNames() {
    return !namesDropped.isDone();
  }
}
