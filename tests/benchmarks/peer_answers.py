"""Store the peers' answers for the simulated tables. Usage: python -m tests.benchmarks.peer_answers [name ...]"""

import json
import sys

from tests.benchmarks.timing import run_r
from tests.helpers import runs, surveys
from tests.helpers.simulated import many_stocks, peer_tables
from tests.helpers.support import expected_file

X, y = peer_tables.threshold()
gaps, following = peer_tables.stages_with_gaps()
RUNS = {
    "threshold_fit": ("mgcv_threshold.R", X.assign(y=y), "fit"),
    "terms": ("mgcv_terms.R", peer_tables.pooled()),
    "survey_terms": ("mgcv_survey.R", surveys.small_survey(), "terms"),
    "ricker_ml": ("nlme_stock_recruit.R", peer_tables.stocks(), "ML"),
    "ricker_reml": ("nlme_stock_recruit.R", peer_tables.stocks(), "REML"),
    "many_stocks": ("glmmtmb_stocks.R", many_stocks.for_the_peer(), "equal"),
    "smolts_type2": ("jags_predation.R", peer_tables.smolts(), 15_000),
    "two_predators": ("jags_predators.R", peer_tables.two_predators(), 8000),
    "stages_logistic": ("jags_stage.R", peer_tables.stages(), "logistic", "fixed", 100_000),
    "stages_shepherd": ("jags_stage.R", peer_tables.stages(), "shepherd", "fixed", 60_000),
    "stages_logistic_select": ("jags_stage.R", peer_tables.stages(), "logistic", "select", 100_000),
    "stages_gaps": ("jags_stage_gaps.R", gaps.assign(y=following), 40_000),
    "coming_from_r": ("coming_from_r.R", peer_tables.every_column()),
    "runs": ("jags_ages.R", runs.for_the_peer(), 40_000),
    "threshold_cv": ("mgcv_threshold.R", X.assign(y=y), "cv"),
    "threshold_fold_gcv": ("mgcv_threshold.R", X.assign(y=y), "every_fold"),
}
for name in sys.argv[1:] or RUNS:
    expected_file(f"own_{name}").write_text(json.dumps(run_r(*RUNS[name])) + "\n")
