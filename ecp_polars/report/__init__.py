"""Results for people: charts, sentences and the HTML report."""
