# An SIR epidemic among 500 people, which prints each day's new cases as CSV.
function binomial(n, p,    count) {
    while (n-- > 0) count += rand() < p
    return count + 0
}
BEGIN {
    srand(seed)
    susceptible = 495; infected = 5
    print "day,cases"
    for (day = 0; day < 70; day++) {
        cases = binomial(susceptible, 1 - exp(-spread * infected / 500))
        infected += cases - binomial(infected, 1 - exp(-recovery))
        susceptible -= cases
        print day "," cases
    }
}
