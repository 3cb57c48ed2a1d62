"""The claims of Sections 1 to 3. Statements are in our words; numbers are the paper's."""

from . import closed_forms, counterexamples, equivalences, identities, random_blocks, worst_case
from .evidence import Claim, Erratum, Verdict

CLAIMS = (
    Claim(
        "special-cases",
        "The special cases of the introduction",
        "Forward-backward splitting (PFPS), FP²O and PDFP²O are instances of the method.",
        Verdict.HOLDS,
        (
            equivalences.forward_backward_is_a_special_case,
            equivalences.fp2o_is_a_special_case,
            equivalences.pdfp2o_is_a_special_case,
        ),
        argument="As instances of Algorithm 1, PDFP²O and FP²O come with λ ≤ 1/(‖D‖² + 1), a narrower range than their "
        "own λ ≤ 1/‖D‖². Forward-backward splitting needs λ = 1, which Algorithm 1 allows only with D = 0.",
    ),
    Claim(
        "assumption-2.1",
        "The standing assumptions",
        "The theory needs an injective D and a gradient that is Lipschitz with constant 1/β.",
        Verdict.CORRECTED,
        (counterexamples.injectivity_is_not_needed, identities.averaged_identity),
        (
            Erratum(
                "Assumption 2.1 (1)",
                "D is injective",
                "any D",
                "It would rule out total variation, the motivating example. No proof uses it.",
            ),
            Erratum("after (1.1)", "f is differentiable on Y", "on X", "Notation only."),
        ),
    ),
    Claim(
        "definition-2.1",
        "The proximity operator",
        "prox_φ(x) is the minimiser over z of φ(z) + ½‖z − x‖².",
        Verdict.HOLDS,
        (closed_forms.scalar_proxes,),
        (
            Erratum(
                "Definition 2.1",
                "φ real-valued",
                "φ proper, closed and convex",
                "Wording only: the paper goes on to use indicators.",
            ),
        ),
    ),
    Claim(
        "definition-2.2",
        "Indicators and projections",
        "The prox of the indicator of a closed convex set is the projection onto that set.",
        Verdict.HOLDS,
        (closed_forms.prox_of_an_indicator_projects,),
        argument="For an indicator, the problem that defines the prox is the one that defines the projection.",
    ),
    Claim(
        "definition-2.3",
        "Firm nonexpansiveness",
        "Two conditions, (i) and (ii), describe the same operators, and these are nonexpansive.",
        Verdict.CORRECTED,
        (identities.firm_forms_agree, counterexamples.firmness_is_an_inequality),
        (
            Erratum(
                "Definition 2.3 (ii)",
                "‖Tx − Ty‖² = ‖x − y‖² − ‖(I − T)x − (I − T)y‖²",
                "‖Tx − Ty‖² ≤ ‖x − y‖² − ‖(I − T)x − (I − T)y‖²",
                "With equality, soft thresholding would not be firmly nonexpansive.",
            ),
        ),
    ),
    Claim(
        "lemma-2.1",
        "Proxes are firmly nonexpansive",
        "For a proper closed convex φ, both prox_φ and I − prox_φ are firmly nonexpansive.",
        Verdict.HOLDS,
        (identities.prox_is_firm, identities.firm_forms_agree),
    ),
    Claim(
        "lemma-2.2",
        "T is nonexpansive",
        "If 0 < γ < 2β and 0 < λ ≤ 1/λ_max(D̃D̃ᵀ), the map T of (3.3) is nonexpansive for ‖u‖²_λ = ‖x‖² + λ‖v‖².",
        Verdict.HOLDS,
        (identities.nonexpansive_identity, worst_case.lipschitz_one_inside, worst_case.lipschitz_above_one_outside),
    ),
    Claim(
        "definition-2.4",
        "Random block updates",
        "T̂^ζ applies T to the blocks in a random set ζ and leaves the others. The sets are i.i.d., and give "
        "every block a chance.",
        Verdict.HOLDS,
        (random_blocks.km_is_2_2,),
    ),
    Claim(
        "lemma-2.3",
        "Randomized Krasnosel'skii-Mann",
        "If T is α-averaged with a fixed point, and the β_k stay away from 0 and 1/α, then (2.2), with the sets "
        "of Definition 2.4, converges almost surely to a fixed point. For a T that is only nonexpansive, α = 1.",
        Verdict.HOLDS,
        (random_blocks.km_expected_decrease, counterexamples.nonexpansive_is_not_enough),
        argument="The paper quotes this as Theorem 3 of Bianchi, Hachem and Iutzeler. We check the one-step "
        "inequality behind it, and that the strict bound on β_k is needed.",
    ),
    Claim(
        "theorem-3.1",
        "PDFP²O converges",
        "If g = 0, 0 < γ < 2β and 0 < λ ≤ 1/λ_max(DDᵀ), the x of (3.1) converges to a solution of (1.1).",
        Verdict.HOLDS,
        (equivalences.pdfp2o_is_3_1, identities.averaged_identity, equivalences.fixed_points_are_solutions),
        argument="Assumption 2.2 gives a fixed point. T reads u only through (x, Mv), so it acts on the quotient by "
        "the kernel of M, where P is a norm and T is averaged. The Krasnosel'skii-Mann theorem (cited) makes (x, Mv) "
        "converge, and with it u⁺ = Tu, since T is continuous.",
    ),
    Claim(
        "algorithm-1",
        "SPDFP²O",
        "Algorithm 1 is PDFP²O for D̃ = (D, I)ᵀ and h̃(v, y) = h(v) + g(y).",
        Verdict.HOLDS,
        (equivalences.spdfp2o_is_stacked_pdfp2o, equivalences.pdfp2o_is_3_1),
    ),
    Claim(
        "theorem-3.2",
        "SPDFP²O converges",
        "If 0 < γ < 2β and 0 < λ ≤ 1/(λ_max(DDᵀ) + 1), the x of Algorithm 1 converges to a solution of (1.1).",
        Verdict.HOLDS,
        (
            equivalences.spdfp2o_is_stacked_pdfp2o,
            identities.stacking_adds_one,
            identities.averaged_identity,
            equivalences.fixed_points_are_solutions,
        ),
        argument="This is Theorem 3.1 for D̃ and h̃.",
    ),
    Claim(
        "rate",
        "The linear rate after Theorem 3.2",
        "The iterates of Algorithm 1 satisfy ‖xᵏ − x*‖ ≤ cθᵏ/(1 − θ).",
        Verdict.FALSE,
        (counterexamples.no_linear_rate, identities.m_never_contracts),
        (
            Erratum(
                "after Theorem 3.2",
                "‖xᵏ − x*‖ ≤ cθᵏ/(1 − θ), with θ undefined",
                "no linear rate follows from the stated assumptions",
                "For a quartic f the error falls like 1/√k.",
            ),
        ),
        argument="The paper refers to Condition 3.1 of Chen, Huang and Zhang without stating or assuming it. "
        "We have not read that condition. If it needs ‖I − λD̃D̃ᵀ‖ < 1, the stacked operator can never meet it.",
    ),
)
