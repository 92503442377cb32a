package spacefs.fuse;

import java.util.ArrayList;
import java.util.List;

/**
 * How to mount.
 *
 * @param source what the mount table shows as the device
 * @param flags further options that the kernel knows, such as {@code allow_other} or {@code noexec}
 */
public record MountOptions(String source, boolean readOnly, List<String> flags) {
  /** The argument of {@code -o}, for fusermount and libfuse alike. */
  public String text() {
    List<String> all = new ArrayList<>(flags);
    all.add(readOnly ? "ro" : "rw");
    all.add("default_permissions");
    // The kernel's own reads, such as that of a module, are not bound by the count of pages.
    all.add("max_read=" + Native.MAX_DATA_BYTES);
    all.add("subtype=spacefs");
    all.add("fsname=" + source.replaceAll("[\\\\,]", "\\\\$0"));
    return String.join(",", all);
  }
}
