"""The publications that a Methods paragraph can cite, by authors and year."""

_JASA = "Journal of the American Statistical Association"
SOURCES = {
    "Aalen and Johansen 1978": "An empirical transition matrix for non-homogeneous Markov chains "
    "based on censored observations. Scandinavian Journal of Statistics 5, 141-150.",
    "Barnard and Rubin 1999": "Small sample degrees of freedom with multiple imputation. "
    "Biometrika 86, 948-955.",
    "Bell and McCaffrey 2002": "Bias reduction in standard errors for linear regression with "
    "multi-stage samples. Survey Methodology 28, 169-181.",
    "Beran 1981": "Nonparametric regression with randomly censored survival data. Technical "
    "report, University of California, Berkeley.",
    "Binder 1983": "On the variances of asymptotically normal estimators from complex surveys. "
    "International Statistical Review 51, 279-292.",
    "Bücher, El Ghouch and Van Keilegom 2014": "Single-index quantile regression models for "
    "censored data. ISBA Discussion Paper 2014/01, Université catholique de Louvain.",
    "Chernozhukov, Fernández-Val and Galichon 2010": "Quantile and probability curves without "
    "crossing. Econometrica 78, 1093-1125.",
    "El Ghouch and Van Keilegom 2007": "Local linear quantile regression with dependent censored "
    "data. Discussion Paper 0712, Institut de Statistique, Université catholique de Louvain.",
    "Fernandes, Guerre and Horta 2021": "Smoothing quantile regressions. Journal of Business and "
    "Economic Statistics 39, 338-357.",
    "Fine and Gray 1999": "A proportional hazards model for the subdistribution of a competing "
    f"risk. {_JASA} 94, 496-509.",
    "Heuchenne and Van Keilegom 2011": "Estimation of a general parametric location in censored "
    "regression. Manuscript, University of Liège and Université catholique de Louvain.",
    "Horowitz and Lee 2005": "Nonparametric estimation of an additive quantile regression model. "
    f"{_JASA} 100, 1238-1249.",
    "Kaplan and Meier 1958": f"Nonparametric estimation from incomplete observations. {_JASA} 53, "
    "457-481.",
    "Koenker and Bassett 1978": "Regression quantiles. Econometrica 46, 33-50.",
    "Kong and Xia 2015": "Uniform Bahadur representation for nonparametric censored quantile "
    "regression: a redistribution-of-mass approach. Econometric Theory. "
    "doi:10.1017/S0266466615000262.",
    "Liang and de Uña-Álvarez 2011": "Empirical likelihood for conditional quantile with "
    "left-truncated and dependent data. Annals of the Institute of Statistical Mathematics, "
    "published online 17 July 2011.",
    "Lynden-Bell 1971": "A method of allowing for known observational selection in small samples "
    "applied to 3CR quasars. Monthly Notices of the Royal Astronomical Society 155, 95-118.",
    "Nychka 1988": f"Bayesian confidence intervals for smoothing splines. {_JASA} 83, 1134-1143.",
    "Peng and Fine 2009": f"Competing risks quantile regression. {_JASA} 104, 1440-1453.",
    "Peng and Huang 2008": f"Survival analysis with quantile regression models. {_JASA} 103, "
    "637-649.",
    "Portnoy 2003": f"Censored regression quantiles. {_JASA} 98, 1001-1012.",
    "Powell 1986": "Censored regression quantiles. Journal of Econometrics 32, 143-155.",
    "Rubin 1987": "Multiple Imputation for Nonresponse in Surveys. New York: Wiley.",
    "Thomas and Grunkemeier 1975": "Confidence interval estimation of survival probabilities for "
    f"censored data. {_JASA} 70, 865-871.",
    "Turnbull 1976": "The empirical distribution function with arbitrarily grouped, censored and "
    "truncated data. Journal of the Royal Statistical Society B 38, 290-295.",
    "Wang and Wang 2009": f"Locally weighted censored quantile regression. {_JASA} 104, 1117-1128.",
    "Yu and Jones 1998": f"Local linear quantile regression. {_JASA} 93, 228-237.",
}


def references(text: str) -> list[str]:
    """Return the full reference of each publication that `text` cites."""
    return [f"{key[:-5]} ({key[-4:]}). {rest}" for key, rest in SOURCES.items() if key in text]
