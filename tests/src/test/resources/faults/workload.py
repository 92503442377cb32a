"""Checked reads and writes on several nodes, while somebody else injects faults.

Usage: workload.py PAGES_PER_FILE CONTROL EXPORT MOUNT...

In CONTROL, `faults.N` and `kills.N` count the faults and the kills of node N, and are odd while
one lasts; `stop` ends the run. This program writes `progress.N` after each round, prints "stopped"
once the workers have ended, waits for `kept` (the bytes that the nodes could not apply), checks the
export and prints "checked". It exits at the first broken promise.
"""
import collections, hashlib, mmap, os, random, struct, sys, threading, time, traceback

control, export, *mounts = sys.argv[2:]
PAGE, PAGES, SLOTS = 4096, int(sys.argv[1]), 3
nodes = range(len(mounts))
files = [(n, slot) for n in nodes for slot in range(SLOTS)]
started = dict.fromkeys(files, 0)
closed = dict.fromkeys(files, (0, 0))  # The write, and its node's fault count before it.
synced = dict.fromkeys(files, 0)
appended, moved, trees, counts = set(), set(), set(), collections.Counter()


def require(holds, what):
    if not holds:
        print("BROKEN:", what, flush=True)
        os._exit(1)


def counter(kind, node):
    with open(f"{control}/{kind}.{node}") as f:
        return int(f.read())


def untouched(kind, node, before):
    return before % 2 == 0 and counter(kind, node) == before


def page(file, index, write):
    head = struct.pack("<4q", *file, index, write)
    return head + hashlib.md5(head).digest() * ((PAGE - len(head)) // 16)


def path(top, file):
    return "%s/work/data-%d-%d" % (top, *file)


def aligned():
    """The kernel splits a long call where the buffer's pages end, which must not tear ours."""
    return mmap.mmap(-1, PAGE * PAGES)


def move(call, data):
    """Returns how much was read or written. A call is cut short if its daemon dies."""
    done = 0
    while done < len(data) and (count := call(memoryview(data)[done:])):
        done += count
    return done


def check(data, file, oldest):
    require(len(data) == PAGE * PAGES, f"{file} has {len(data)} bytes")
    for index in range(PAGES):
        got = data[index * PAGE:(index + 1) * PAGE]
        write = struct.unpack_from("<q", got, 24)[0]
        require(got == page(file, index, write), f"wrong bytes in {file} page {index}")
        require(oldest <= write <= started[file], f"{file} page {index} is {write}, not {oldest}")


def write(node, rng):
    file = (node, rng.randrange(SLOTS))
    faults, sync = counter("faults", node), rng.random() < 0.2
    started[file] += 1
    data = aligned()
    data.write(b"".join(page(file, index, started[file]) for index in range(PAGES)))
    with open(path(mounts[node], file), "r+b", buffering=0) as f:
        require(move(f.write, data) == len(data), "a short write")
        if sync:
            os.fsync(f.fileno())
            synced[file] = started[file]
    closed[file] = (started[file], faults)


def read(node, rng):
    file = rng.choice(files)
    durable, (last, faults) = synced[file], closed[file]
    data = aligned()
    with open(path(mounts[node], file), "rb", buffering=0) as f:
        require(move(f.readinto, data) == len(data) and not f.read(1), f"{file} has another size")
    # What a node has only logged is out of sight if it is fenced, until it is back.
    check(data, file, last if untouched("faults", file[0], faults) else durable)


def append(node, rng):
    line = b"<%d %x>\n" % (node, rng.getrandbits(64))
    with open(mounts[node] + "/work/log", "ab", buffering=0) as f:
        f.write(line)
    appended.add(line)


def rename(node, rng):
    name = "%x" % rng.getrandbits(64)
    top = mounts[node] + "/work/names/"
    os.mkdir(top + name)
    os.rename(top + name, top + name + ".moved")
    if rng.random() < 0.9:
        os.rmdir(top + name + ".moved")
    else:
        moved.add(name + ".moved")


def unpack(node, rng):
    """Changes names in the log, in a directory that is new. Half of the trees get a look at once."""
    name = "%x" % rng.getrandbits(64)
    top, faults = f"{mounts[node]}/work/trees/{name}", counter("faults", node)
    os.makedirs(top + "/new")
    for index in range(8):
        with open(f"{top}/new/{index}", "x") as f:
            f.write(f"{name} {index}")
    os.chmod(top + "/new/0", 0o600)
    os.symlink("0", top + "/new/link")
    os.link(top + "/new/1", top + "/hard")
    os.rename(top + "/new/2", top + "/new/renamed")
    os.unlink(top + "/new/3")
    os.rename(top + "/new", top + "/done")
    trees.add(name)
    other = rng.choice(nodes)
    kills = counter("kills", other)
    if rng.random() < 0.5:
        try:
            wrong = fault_in_tree(mounts[other], name)
        except OSError as e:
            wrong = untouched("kills", other, kills) and repr(e)
        require(not wrong or not untouched("faults", node, faults), f"node {other} saw {name} with {wrong}")


def fault_in_tree(top, name):
    at = f"{top}/work/trees/{name}"
    contents = {"0": 0, "1": 1, "renamed": 2, "4": 4, "5": 5, "6": 6, "7": 7, "link": 0}
    if sorted(os.listdir(at)) != ["done", "hard"] or sorted(os.listdir(at + "/done")) != sorted(contents):
        return "other names"
    for file, index in contents.items():
        with open(f"{at}/done/{file}") as f:
            if f.read() != f"{name} {index}":
                return f"other bytes in {file}"
    if os.stat(at + "/done/0").st_mode & 0o777 != 0o600 or os.stat(at + "/hard").st_nlink != 2:
        return "other attributes"


def work(node):
    rng = random.Random(node)
    while not os.path.exists(control + "/stop"):
        for step in (write, read, append, rename, unpack, read):
            kills, faults = counter("kills", node), counter("faults", node)
            try:
                step(node, rng)
                counts[step.__name__] += 1
            except OSError:
                # An append that lost a race with its node's fence is kept, and its program is told.
                excused = step is append and not untouched("faults", node, faults)
                require(excused or not untouched("kills", node, kills), traceback.format_exc())
                time.sleep(0.1)
                break
        else:
            with open(f"{control}/progress.{node}", "a") as f:
                f.write(".")
        time.sleep(rng.random() / 20)


os.makedirs(mounts[0] + "/work/names")
os.makedirs(mounts[0] + "/work/trees")
open(mounts[0] + "/work/log", "w").close()
for file in files:
    with open(path(mounts[file[0]], file), "wb") as f:
        f.write(b"".join(page(file, index, 0) for index in range(PAGES)))
        f.flush()
        os.fsync(f.fileno())
threading.excepthook = lambda failure: require(False, repr(failure.exc_value))
workers = [threading.Thread(target=work, args=(node,)) for node in nodes]
for worker in workers:
    worker.start()
for worker in workers:
    worker.join()
print("stopped", flush=True)

while not os.path.exists(control + "/kept"):
    time.sleep(0.05)
for top in [export, *mounts]:
    for file in files:
        with open(path(top, file), "rb") as f:
            check(f.read(), file, closed[file][0])
    require(moved <= set(os.listdir(top + "/work/names")), f"a renamed directory is gone from {top}")
    for name in trees:
        require(not (wrong := fault_in_tree(top, name)), f"{top} has {name} with {wrong}")
with open(export + "/work/log", "rb") as f, open(control + "/kept", "rb") as g:
    lines, kept = collections.Counter(f), g.read()
require(max(lines.values()) == 1, "an append happened twice")
require(all(line.startswith(b"<") and line.count(b"<") == 1 for line in lines), "a torn append")
lost = [line for line in appended if line not in lines and line not in kept]
require(not lost, f"appends were lost: {lost[:5]}")
print("checked", dict(counts), "kept appends:", len(appended - set(lines)), flush=True)
