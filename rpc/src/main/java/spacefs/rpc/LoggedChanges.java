package spacefs.rpc;

import com.google.protobuf.ByteString;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;
import spacefs.core.FileId;
import spacefs.rpc.proto.Change;
import spacefs.rpc.proto.FileRef;
import spacefs.rpc.proto.Request;
import spacefs.rpc.proto.RequestOrBuilder;

/** What node and server alike need to know of a logged {@link Change}. */
public final class LoggedChanges {
  private LoggedChanges() {}

  /** The directories whose names a request changes. */
  public static List<FileId> directories(RequestOrBuilder request) {
    FileId directory = Wire.id(request.getFile());
    return switch (request.getCallCase()) {
      case MAKE -> request.getMake().getUnnamed() ? List.of() : List.of(directory);
      case LINK, REMOVE -> List.of(directory);
      case RENAME -> {
        FileId other = Wire.id(request.getRename().getNewParent());
        yield other.equals(directory) ? List.of(directory) : List.of(directory, other);
      }
      default -> List.of();
    };
  }

  /** The names that a request changes in one directory. */
  public static List<ByteString> namesIn(FileId directory, Request request) {
    List<ByteString> names = new ArrayList<>();
    if (!request.hasSetAttributes() && directory.equals(Wire.id(request.getFile()))) {
      names.add(request.getName());
    }
    if (request.hasRename() && directory.equals(Wire.id(request.getRename().getNewParent()))) {
      names.add(request.getRename().getNewName());
    }
    return names;
  }

  /** Every file and directory that the change touches. */
  public static List<FileId> files(Change change) {
    List<FileId> files = new ArrayList<>(directories(change.getRequest()));
    files.add(Wire.id(change.getSubject()));
    if (change.hasReplaced()) {
      files.add(Wire.id(change.getReplaced()));
    }
    return files;
  }

  /** The file that loses a name for good, if one does. */
  public static @Nullable FileRef victim(Change change) {
    if (change.getRequest().hasRemove()) {
      return change.getSubject();
    }
    return change.hasReplaced() ? change.getReplaced() : null;
  }
}
