"""The paper's cusum tests, with null responses from a user's `scheme(model, draws, rng)`."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator

from simstudy.config.user_code import as_function, name_of
from simstudy.cusum.schemes import GIVEN_RESPONSES
from simstudy.methods.base import Definition, Description, MethodKind
from simstudy.methods.scheme import CusumMethod, sentence_of


class UsersScheme(CusumMethod):
    scheme: Annotated[Callable[..., Any], BeforeValidator(as_function)]

    kind: ClassVar[MethodKind] = MethodKind.USERS_SCHEME

    def record(self) -> dict[str, Any]:
        return self.definition() | {"function": name_of(self.scheme)}

    @classmethod
    def describe(cls, name: str, definition: Definition) -> Description:
        draws, sentence = definition["draws"], sentence_of(GIVEN_RESPONSES, definition)
        return Description(name, sentence, draws, smallest_p=1 / (draws + 1))
