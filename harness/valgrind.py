"""Running a server under memcheck, and picking out the reports that count."""

import re

_START, _END = "MEMCHECK-START", "MEMCHECK-END"
# Reports go to the server's log.
LAUNCHER = [
    "valgrind",
    "--quiet",
    "--num-callers=40",
    "--leak-check=full",
    "--show-leak-kinds=definite",
    "--errors-for-leak-kinds=definite",
    f"--error-markers={_START},{_END}",
]
# A stock server writes out unset padding, and leaves memory to its exit. So those reports count
# only if they name the extension; a bad access counts wherever it is.
_COUNTS = re.compile(r"Invalid |overlap|ubtree\.so|ubtree(_core)?::")
_EXCUSED = re.compile(
    # Whoever evicts a buffer may write out the padding of the server's own WAL records.
    r"points to uninitialised[\s\S]*XLogWrite"
    # pgrx 0.18.1 loses the name of a message's domain when it passes a server's ERROR on.
    r"|definitely lost.*\n.*malloc.*\n.*CString.*\n.*panic::do_ereport"
    # The compiler tests a variant's field before the enum's tag, in `box_is_null`. Both ways agree.
    r"|Conditional jump.*\n.*: ubtree::types::selectivity::estimate "
    # These two call a fortified memmove, which memcheck takes for memcpy: glibc shares their code.
    r"|overlap in memcpy_chk.*\n.*\n.*: (tzload|RE_compile_and_cache) "
)


def reports(log: str) -> list[str]:
    """Every report. The lines of different processes may be mixed."""
    by_process: dict[str, list[str]] = {}
    for process, line in re.findall(r"==(\d+)== (.*)", log):
        by_process.setdefault(process, []).append(line)
    text = "\n".join(line for lines in by_process.values() for line in lines)
    return re.findall(f"{_START}(.*?){_END}", text, re.DOTALL)


def faults(log: str) -> list[str]:
    return [each for each in reports(log) if _COUNTS.search(each) and not _EXCUSED.search(each)]
