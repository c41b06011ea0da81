"""What to see in each figure of a report, by the name of the function that draws it."""

CAPTIONS = {
    "deviation_gains": "What one agent gains on average by lying alone. A lie pays if its whole "
    "interval is right of 0, and does not if it is left of 0. One that crosses 0 is unsettled.",
    "gain_distribution": "The share of agents who gain at most a given amount by lying alone. A "
    "rise left of 0 is those who lose, the jump at 0 those whom the lie leaves as they were, and a "
    "rise right of 0 those who gain. Some may gain from a lie that loses on average.",
    "gain_curve": "The mean gain at each value that the search tried, with a joint 95% band. Look "
    "for a stretch where the band is above 0. The ring is the value that fresh agents then judged.",
    "utility_curve": "What {agent} earns in one round at each report, with everyone else "
    "truthful. Wherever the line is above the dot, a lie beats the truth in that round. One agent "
    "is an illustration, and says nothing of the average, or of a gain from waiting.",
    "equilibrium_shares": "The policies that each group ends up with. A bar that is all grey is a "
    "group that tells the truth.",
    "equilibrium_outcomes": "The dot is what the mechanism delivers once agents adapt, and the "
    "ring what it would with truthful bids. Compare mechanisms by their dots.",
    "learning": "How reports move as agents learn. A line that stays near 1 is a group that tells "
    "the truth, and one that drifts away has found that lying pays.",
    "learned_prices": "The prices that the mechanism offers newcomers. If they still drift at the "
    "end, it has not finished learning, and a longer run would differ.",
    "sweep": "How {measure} changes with the swept number. Where two bands do not overlap, the "
    "difference is more than chance.",
    "by_point": "The {measure} at each setting. Where two intervals do not overlap, the "
    "difference is more than chance.",
    "payment_bound": "What IMC pays, p, and its upper bound p', which is never lower. The budget "
    "check cancels a round if p' exceeds the income. Such a round pays 0 and keeps its p', so "
    "cancelled rounds widen the gap. A wide gap does not show that they could have been afforded.",
    "volume": "How much trades in each round. A trend near the start calls for a longer warm-up.",
    "prices": "What a finished job brings in, and what a hire is paid. A job may take several "
    "hires, so look at how each line moves rather than at the gap.",
    "queue": "How many are left unserved in each round. A line that keeps rising means that "
    "agents come faster than they leave, so that the means depend on the run's length.",
    "work": "Busy time is a share of the time that providers are busy or waiting: near 100%, jobs "
    "find nobody free. Failures that fall over time mean that those who deliver are hired more. "
    "Those who quit never come back. Only what the run has is drawn.",
    "cancellations": "How often the mechanism calls a round off. Nobody trades in such a round.",
    "site_map": "Each dot is a site. Look for patches of dark dots, where more jobs go unserved or "
    "more is paid.",
    "surplus": "How the welfare is shared. A part that is left of 0 is a side that loses money.",
    "group_utility": "What a visit earns an agent of each group. Groups differ in more than their "
    "policies, so a gap here does not show that lying pays.",
    "waiting": "The share of each group that was served within a given wait. A steep line means "
    "short waits, and one that ends below 100% means that the rest were not served.",
    "efficiency": "Welfare as a share of a bound that no allocation exceeds. The bound may be out "
    "of reach, so compare the mechanisms with each other rather than with 100%.",
}

WITH_FAILURES = {
    "volume": "The jobs done include those that then failed.",
    "prices": "Failures count too, with the money that changed hands in the end.",
    "site_map": "A job that failed counts as unserved, and a hire with what it was really paid.",
    "waiting": "A job that failed counts too, since its wait ended when it was matched.",
    "payment_bound": "With pay on delivery, a failed hire is not paid, which widens the gap too.",
}
"""What a caption adds if hires can fail in the run."""

ALTERNATIVES = {
    "deviation_gains": "The mean gain from each lie at each setting, as a dot with its interval "
    "and its verdict.",
    "gain_distribution": "For each lie, the share of agents whose gain is at most a given amount, "
    "with a line for each setting.",
    "gain_curve": "The mean gain from a lie against its parameter, as a line with a band.",
    "utility_curve": "One agent's true utility against its reported price, with the truth marked.",
    "equilibrium_shares": "The share of each group that follows each policy at each equilibrium, "
    "as stacked bars.",
    "equilibrium_outcomes": "The {measure} at each equilibrium, as a dot with its interval, beside "
    "a ring for truthful bids.",
    "learning": "Reported price divided by true price over time, with a line and a band for each "
    "group that learns.",
    "learned_prices": "The prices that new jobs and providers meet, as lines over time.",
    "sweep": "The {measure} against the swept number, with a line and a band for each mechanism.",
    "by_point": "The mean {measure} at each setting, as a dot with its interval.",
    "payment_bound": "IMC's payments and their upper bound against the swept number, as lines "
    "with bands.",
    "volume": "The jobs done and the providers hired per round, as lines over time.",
    "prices": "The income per job and the payment per hire, as lines over time.",
    "queue": "The jobs and the providers left unserved per round, as lines over time.",
    "work": "The shares of providers' time that is busy, of hires that fail and of providers who "
    "have quit, as lines over time.",
    "cancellations": "The share of rounds that are cancelled, as a line over time.",
    "site_map": "A map with a dot for each site, coloured by the measure '{measure}'.",
    "surplus": "The utility of the platform, the providers and the requesters at each "
    "setting, as stacked bars.",
    "group_utility": "Each group's utility per visit, as a dot with its interval.",
    "waiting": "The share of each group's visits that were served, against the time since arrival.",
    "efficiency": "Welfare as a share of its upper bound at each setting, with intervals.",
}
"""What each figure plots, for a reader who cannot see it."""
