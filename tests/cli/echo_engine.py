from macaw.engine import Result
from tests.support.engine import ScriptedEngine


class EchoEngine(ScriptedEngine):
    def transcribe(self, request, cancelled):
        return Result(f"{request.task} {request.language} {request.hot_words}", request.language)
