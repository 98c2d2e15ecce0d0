"""What a user's own claim can state, and the rule for each kind. To add one, list it here."""

from typing import Annotated

from pydantic import Field

from sps_workflow.statements.bound import Bound
from sps_workflow.statements.law import Law
from sps_workflow.statements.rate import Rate

MOST_CLAIMS = 64

AnyStatement = Annotated[Bound | Law | Rate, Field(discriminator="kind")]
