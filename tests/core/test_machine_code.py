import ctypes
import signal

import numba
import pytest

from dmfa_lightning.core.compiled import machine_code


def double(number):
    return 2 * number


@pytest.fixture
def compile_afresh(tmp_path, monkeypatch):
    """As a new process would. Returns how often the code came from the disk."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def compile_afresh():
        monkeypatch.setattr(machine_code, "_compiled", {})
        assert machine_code.run(double, 21) == 42
        return machine_code._compiled[double, False].stats.cache_hits.total()

    return compile_afresh


def test_code_is_kept_for_the_same_processor_only(compile_afresh, monkeypatch):
    assert [compile_afresh(), compile_afresh()] == [0, 1]
    monkeypatch.setattr(machine_code, "CPU_FEATURES", "+another")
    assert compile_afresh() == 0


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cut_off_file_is_replaced(compile_afresh, tmp_path, suffix):
    compile_afresh()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:50])
    assert [compile_afresh(), compile_afresh()] == [0, 1]


def test_no_folder_need_be_writable(compile_afresh, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)  # how Numba tries each folder
    assert [compile_afresh(), compile_afresh()] == [0, 0]


def test_ctrl_c_in_a_callback_of_the_compiler_is_not_lost(compile_afresh, monkeypatch):
    callback, original = ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT)), machine_code._compile
    monkeypatch.setattr(machine_code, "_compile", lambda *arguments: callback() or original(*arguments))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            compile_afresh()
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
