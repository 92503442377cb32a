package spacefs.vfs;

import java.time.Instant;
import org.jspecify.annotations.Nullable;

/**
 * The attributes to set; null leaves one alone. A time may be {@link #NOW}.
 *
 * @param dropPrivileges clear set-user-ID and set-group-ID, as a truncation by a user does
 */
public record AttributeChange(
    @Nullable Integer mode,
    @Nullable Integer uid,
    @Nullable Integer gid,
    @Nullable Long sizeBytes,
    @Nullable Instant atime,
    @Nullable Instant mtime,
    boolean dropPrivileges) {
  public static final Instant NOW = Instant.MAX;
}
