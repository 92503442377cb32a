package spacefs.server;

import com.google.protobuf.ByteString;
import java.util.List;
import java.util.function.Consumer;
import spacefs.core.Errno;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.rpc.Wire;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.SetAttributes;
import spacefs.rpc.proto.SetXattr;
import spacefs.rpc.proto.StoredCall;
import spacefs.server.export.ExportFile;
import spacefs.server.posix.Handle;
import spacefs.server.posix.Identity;

/** The calls that change a file's mode, owner, times or extended attributes. */
final class AttributeChanges {
  private static final ByteString CAPABILITIES = ByteString.copyFromUtf8("security.capability");

  private final Tables tables;

  AttributeChanges(Tables tables) {
    this.tables = tables;
  }

  void setAttributes(Call call) {
    SetAttributes set = call.request.getSetAttributes();
    afterWrites(
        FileMode.withoutPrivileges(set.getMode()) != set.getMode(),
        call,
        () -> setAttributes(call, set));
  }

  /** Linux takes privileges from a file that is written, so earlier writes must not come later. */
  private void afterWrites(boolean grantsPrivileges, Call call, Runnable change) {
    if (grantsPrivileges) {
      tables.onceDestaged(call, call.file(), change);
    } else {
      change.run();
    }
  }

  private void setAttributes(Call call, SetAttributes set) {
    change(
        call,
        file ->
            tables.versions.changeMetadata(
                List.of(file),
                () -> {
                  if (set.getDropPrivileges()) {
                    dropPrivileges(file.handle());
                  }
                  tables.identity.run(
                      call.request.getUid(),
                      call.request.getGid(),
                      () -> apply(set, file.handle()));
                  if (set.hasMode()) {
                    tables.versions.modeSet(file);
                  }
                }));
  }

  private static void dropPrivileges(Handle handle) {
    int mode = handle.stat().mode();
    // A server that is not root may not chmod another's file, but its writes drop the bits anyway.
    if (FileMode.withoutPrivileges(mode) != mode && Identity.isRoot()) {
      handle.chmod(FileMode.withoutPrivileges(mode));
    }
  }

  private static void apply(SetAttributes set, Handle handle) {
    // A call that sets nothing is chown(-1, -1), which still moves ctime.
    if (set.hasUid() || set.hasGid() || set.getSerializedSize() == 0) {
      handle.chown(set.hasUid() ? set.getUid() : -1, set.hasGid() ? set.getGid() : -1);
    }
    if (set.hasMode()) {
      if (FileMode.isSymlink(handle.stat().mode())) {
        throw new FsException(Errno.EOPNOTSUPP);
      }
      handle.chmod(set.getMode());
    }
    if (set.hasAtime() || set.hasMtime()) {
      try {
        handle.setTimes(
            set.hasAtime() ? Wire.instant(set.getAtime()) : null,
            set.hasMtime() ? Wire.instant(set.getMtime()) : null);
      } catch (FsException e) {
        if (e.errno() != Errno.EPERM || !set.getTouch()) {
          throw e;
        }
        handle.touch();
      }
    }
  }

  void setXattr(Call call) {
    SetXattr set = call.request.getSetXattr();
    ByteString name = call.request.getName();
    afterWrites(
        name.equals(CAPABILITIES),
        call,
        () -> changeXattr(call, handle -> handle.setXattr(name, set.getValue(), set.getFlags())));
  }

  void removeXattr(Call call) {
    changeXattr(call, handle -> handle.removeXattr(call.request.getName()));
  }

  private void changeXattr(Call call, Consumer<Handle> action) {
    change(
        call,
        file ->
            tables.versions.changeXattrs(
                file,
                () ->
                    tables.identity.run(
                        call.request.getUid(),
                        call.request.getGid(),
                        () -> action.accept(file.handle()))));
  }

  private void change(Call call, Consumer<ExportFile> change) {
    ExportFile file = tables.export.get(call.file());
    if (call.earlierTry() == null) {
      change.accept(file);
      call.remember(StoredCall.newBuilder().setDone(true).build());
    }
    call.replyOnceHeard(
        tables.tokens,
        List.of(Tables.changeTo(file.id()).build()),
        Reply.newBuilder().setSubject(tables.grant(call.node(), file, null)));
  }
}
