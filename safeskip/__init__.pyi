from .controllers.feedback import LinearFeedback as LinearFeedback
from .controllers.feedback import lqr as lqr
from .controllers.rmpc import RobustMPC as RobustMPC
from .errors import InputError as InputError
from .errors import RunError as RunError
from .errors import SetError as SetError
from .learning.balanced import balanced as balanced
from .learning.environment import SkipEnv as SkipEnv
from .learning.shield import Shield as Shield
from .monitor.single import Monitor as Monitor
from .monitor.terms import CONTROL as CONTROL
from .monitor.terms import SKIP as SKIP
from .monitor.terms import Decision as Decision
from .monitor.terms import Situation as Situation
from .networks.autopilot import Autopilot as Autopilot
from .nonlinear.system import NonlinearSystem as NonlinearSystem
from .plants.system import LinearSystem as LinearSystem
from .policies.mip import MixedIntegerPolicy as MixedIntegerPolicy
from .policies.rules import bang_bang as bang_bang
from .policies.rules import no_skip as no_skip
from .policies.rules import periodic as periodic
from .policies.rules import threshold as threshold
from .polytopes.polytope import Polytope as Polytope
from .safety.limits import Limits as Limits
from .scenarios.scenario import Scenario as Scenario
from .sets.safe_sets import SafeSets as SafeSets

__version__: str
