package spacefs.server.namespace;

import com.google.protobuf.ByteString;
import java.util.List;
import java.util.function.Consumer;
import java.util.function.Predicate;
import spacefs.core.Errno;
import spacefs.core.FileMode;
import spacefs.core.FsException;
import spacefs.rpc.proto.Reply;
import spacefs.rpc.proto.SetAttributes;
import spacefs.rpc.proto.SetXattr;
import spacefs.rpc.proto.StoredCall;
import spacefs.server.coherence.Grants;
import spacefs.server.export.Export;
import spacefs.server.export.ExportFile;
import spacefs.server.export.SecurityXattrs;
import spacefs.server.export.Versions;
import spacefs.server.posix.Handle;
import spacefs.server.posix.Identity;
import spacefs.server.session.Call;
import spacefs.server.tokens.TokenTable;

/** The calls that change a file's mode, owner, times or extended attributes. */
public final class AttributeChanges {
  private final Export export;
  private final Versions versions;
  private final Identity identity;
  private final TokenTable tokens;
  private final Grants grants;
  private final Edits edits;

  public AttributeChanges(
      Export export,
      Versions versions,
      Identity identity,
      TokenTable tokens,
      Grants grants,
      Edits edits) {
    this.export = export;
    this.versions = versions;
    this.identity = identity;
    this.tokens = tokens;
    this.grants = grants;
    this.edits = edits;
  }

  public void setAttributes(Call call) {
    SetAttributes set = call.request().getSetAttributes();
    afterWrites(
        FileMode.withoutPrivileges(set.getMode()) != set.getMode(),
        call,
        () -> change(call, file -> edits.setAttributes(new Edits.Edit(call), file)));
  }

  /** Linux takes privileges from a file that is written, so earlier writes must not come later. */
  private void afterWrites(boolean grantsPrivileges, Call call, Runnable change) {
    if (grantsPrivileges) {
      grants.onceDestaged(call, call.file(), change);
    } else {
      change.run();
    }
  }

  public void setXattr(Call call) {
    SetXattr set = call.request().getSetXattr();
    ByteString name = call.request().getName();
    afterWrites(
        name.equals(SecurityXattrs.CAPABILITIES),
        call,
        () -> changeXattr(call, handle -> setXattr(handle, name, set)));
  }

  private static void setXattr(Handle handle, ByteString name, SetXattr set) {
    handle.setXattr(name, set.getValue(), set.getFlags());
    if (set.getClearSetgid() && name.equals(SecurityXattrs.ACCESS_ACL)) {
      // The kernel would have done this, had the server not kept root's powers.
      int mode = handle.stat().mode();
      if ((mode & FileMode.S_ISGID) != 0) {
        handle.chmod(mode & ~FileMode.S_ISGID);
      }
    }
  }

  public void removeXattr(Call call) {
    changeXattr(call, handle -> handle.removeXattr(call.request().getName()));
  }

  private void changeXattr(Call call, Consumer<Handle> action) {
    change(
        call,
        file -> {
          boolean setsMode = changesAccessAcl(call, file);
          grants.aboutToChange(file);
          versions.changeXattrs(
              file,
              () ->
                  identity.run(
                      call.request().getUid(),
                      call.request().getGid(),
                      () -> action.accept(file.handle())));
          if (setsMode) {
            versions.modeSet(file);
          }
          return false;
        });
  }

  /**
   * Copiers remove an ACL that is not there, which must not cost them the mode that they logged.
   */
  private static boolean changesAccessAcl(Call call, ExportFile file) {
    return call.request().getName().equals(SecurityXattrs.ACCESS_ACL)
        && (call.request().hasSetXattr()
            || !SecurityXattrs.lacks(file.handle(), SecurityXattrs.ACCESS_ACL));
  }

  /** {@code change} returns whether the file has a new owner. */
  private void change(Call call, Predicate<ExportFile> change) {
    ExportFile file = export.get(call.file());
    SetAttributes set = call.request().getSetAttributes();
    boolean newOwner = set.hasUid() || set.hasGid();
    if (call.earlierTry() == null) {
      if (call.request().getAsOwner()
          && !identity.owns(call.request().getUid(), versions.observe(file))) {
        throw new FsException(Errno.EPERM);
      }
      newOwner = change.test(file);
      call.remember(StoredCall.newBuilder().setDone(true).build());
    }
    call.replyOnceHeard(
        tokens,
        List.of(Grants.changeTo(file.id()).setOwner(newOwner).build()),
        Reply.newBuilder().setSubject(grants.grant(call.node(), file, null)));
  }
}
