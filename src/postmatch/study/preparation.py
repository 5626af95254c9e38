"""The steps of `prepare`."""

from typing import Annotated, Any

from pydantic import Field

Steps = Annotated[list[Any], Field(max_length=0)]
