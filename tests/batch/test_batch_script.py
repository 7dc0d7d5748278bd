"""The shell's part of a Slurm job, without Slurm."""

import re
import subprocess

from distpf.batch.slurm_script import _SCRIPT


def test_a_warning_between_the_launch_and_the_next_line_does_not_hide_the_launcher(tmp_path):
    (trap,) = re.findall(r"^asking=.*?^trap ask_for_checkpoint USR1$", _SCRIPT, re.MULTILINE | re.DOTALL)
    script = f"""
        is_replaced() {{ false; }}
        {trap.format(stop="stop", launches="launches")}
        (until [[ -e stop ]]; do sleep 0.05; done; exit 75) &
        kill -USR1 $$
        wait $!
        code=$?
        kill $asking
        exit $code
    """
    assert subprocess.run(["bash", "-c", script], cwd=tmp_path, timeout=60).returncode == 75
