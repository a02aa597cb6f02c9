"""The hand-over of a file's steps from the reader's thread to the event loop."""

from macaw.batch.reader import Step, steps_in_thread


async def handed_over(windows_by_step):
    steps = (Step(windows, number, number) for number, windows in enumerate(windows_by_step))
    return [step async for step in steps_in_thread(steps)]


async def test_empty_steps_are_passed_over_but_no_window_is_nor_the_last_step():
    steps = await handed_over([[], [], ["a"], ["b", "c"], [], ["d"], [], []])
    assert [step.windows for step in steps] == [["a"], ["b", "c"], ["d"], []]
    assert steps[-1].read_s == 7


async def test_a_long_silence_still_shows_progress():
    read_s = [step.read_s for step in await handed_over([[]] * 100)]
    assert len(read_s) >= 10
    assert read_s[-1] == 99
