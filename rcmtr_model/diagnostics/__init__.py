"""What a user can ask about a model that does not solve: what is wrong with it, and what would mend it."""

from .diagnosis import Diagnosis
from .examination import diagnose
from .search import repair
from .ways import Change, Repairs

__all__ = ["Change", "Diagnosis", "Repairs", "diagnose", "repair"]
