package spacefs.cache;

/** How a node tells its peers all that it holds. */
public enum DigestKind {
  /** A Bloom filter: 2 bytes a block. A holder is picked at random. */
  BLOOM,
  /** A list with each block's clock: about 12 bytes a block. Holders are ranked by utility. */
  EXACT;

  /** Returns the digest as it is to be sent. Slow for a large one, and needs no lock. */
  public Digest pack(Digest digest) {
    return this == BLOOM && digest.complete() ? digest.asBloom() : digest;
  }
}
