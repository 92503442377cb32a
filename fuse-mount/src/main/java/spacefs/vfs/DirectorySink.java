package spacefs.vfs;

import com.google.protobuf.ByteString;
import org.jspecify.annotations.Nullable;

/** Receives a listing until it has no more room. */
public interface DirectorySink {
  /** Whether entries should come with their attributes (readdirplus). */
  boolean wantsEntries();

  boolean hasRoomFor(ByteString name);

  /**
   * Takes one name that there is room for.
   *
   * @param type the {@code S_IFMT} bits of its mode, or zero if unknown
   * @param next the cookie from which the listing goes on after this name
   * @param entry null if not wanted or not at hand; otherwise counted as a lookup
   */
  void add(ByteString name, long number, int type, long next, @Nullable Entry entry);
}
