"""What bonds are selected by: the user's labels, and whether their terms are implied or doubtful"""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.add_column("bonds", sa.Column("labels", sa.Text()))
    op.add_column("bonds", sa.Column("standing", sa.Text()))
