package spacefs.node.inode;

import spacefs.rpc.PackedListing;

/**
 * One page of a directory's listing, and when it was true.
 *
 * @param cookie where it begins
 * @param next where the page after it begins
 * @param asOf the directory's {@link Directory#clock} when the page was asked for
 * @param stamp orders its attributes among their files' other states
 * @param readOnly its files are on a filesystem that is mounted read-only
 */
public record ListingPage(
    PackedListing names,
    long cookie,
    long next,
    boolean last,
    long asOf,
    long stamp,
    boolean readOnly,
    long arrivedAtNanos) {
  /** One name of a page, or with the page's size its end. */
  public record Position(ListingPage page, int index) {}
}
