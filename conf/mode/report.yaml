# Draw the report of run=FOLDER again; or, given a sweep's folder, compare its runs over seeds.
name: report
