"""Give mosaik an event loop of its own, in a script or a notebook, and let Ctrl-C stop it between two steps."""

import asyncio
import selectors
import signal
import threading
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any


class _Stopped(Exception):
    """Stands in for KeyboardInterrupt, which would tear the loop down and leave its tasks to complain."""


class _Unhurried(selectors.DefaultSelector):
    """Polls only when the loop is idle. mosaik turns it some twenty times a step, and each poll is a system call."""

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        return [] if timeout == 0 else super().select(timeout)


class Interrupt:
    """The first Ctrl-C only asks to stop, so that what is recorded is whole. The second stops at once."""

    def __init__(self) -> None:
        self.asked = False

    def check(self) -> None:
        if self.asked:
            raise _Stopped

    def ask(self, *_signal: Any) -> None:
        if self.asked:
            raise KeyboardInterrupt
        self.asked = True


def run_in_own_loop(work: Callable[[Interrupt], Coroutine[Any, Any, None]]) -> None:
    interrupt = Interrupt()

    def run() -> None:
        # Given a factory, the runner leaves the thread's current loop alone.
        with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(_Unhurried())) as runner:
            runner.get_loop().set_exception_handler(lambda _loop, _context: None)
            runner.run(work(interrupt))

    try:
        with _catching_ctrl_c(interrupt):
            in_thread(run).result() if _loop_is_running() else run()
        interrupt.check()
    except _Stopped:
        raise KeyboardInterrupt from None
    finally:
        interrupt.asked = True  # a thread that is left behind stops too


def in_thread(work: Callable[[], None]) -> Future[None]:
    """Unlike an executor's, this thread does not keep the program from ending."""
    outcome = Future[None]()

    def run() -> None:
        try:
            work()
            outcome.set_result(None)
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="mosaik", daemon=True).start()
    return outcome


def _loop_is_running() -> bool:
    try:
        return bool(asyncio.get_running_loop())
    except RuntimeError:
        return False


@contextmanager
def _catching_ctrl_c(interrupt: Interrupt) -> Iterator[None]:
    before = signal.getsignal(signal.SIGINT)
    # asyncio.run() puts in a handler that only cancels a task, which cannot stop a run that the task is waiting for.
    usual = before is signal.default_int_handler or (callable(before) and _loop_is_running())
    if not usual or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, interrupt.ask)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
