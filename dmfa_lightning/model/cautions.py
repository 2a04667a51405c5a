"""What a user must be told about a result, which would otherwise disappoint in silence."""

from dmfa_lightning.model.fitted import FittedModel


def cautions(fitted: FittedModel, asked_for: int | None, limit: str | None) -> list[str]:
    """Whole sentences, for the console, `result.json`, the report and Python's warnings alike."""
    found, (rows, weight) = int((fitted.cluster_sizes > 0).sum()), (fitted.problem.rows, fitted.problem.total_weight)
    said = []
    if weight < rows / 2:
        said.append(
            f"The weights add up to {weight:.3g}. Weights count as rows, so the fit took these {rows:,} rows for "
            f"{weight:.3g}, and the priors outweigh them. "
            f"Multiply the weights by {rows / weight:.4g} to give them a mean of 1."
        )
    if asked_for is not None and found < asked_for:
        advice = "goal=clusters holds rows to as many as you ask for."
        said.append(
            f"Only {found:,} of the {asked_for:,} clusters asked for hold any rows"
            + (", so all rows are in one cluster. " if found == 1 else ". ")
            + (advice if fitted.goal == "density" else "The rows are too few, or too alike, for more. Ask for fewer.")
        )
    elif found == 1 and asked_for is None:
        advice = " If you expected groups, try fewer columns, or the logarithms of skewed ones."
        said.append(
            "All rows are in one cluster: no gap or thin place parts them into groups. To divide them all the same, "
            "give a number of clusters." + ("" if fitted.is_trips else advice)
        )
    return [*said, limit] if limit else said
