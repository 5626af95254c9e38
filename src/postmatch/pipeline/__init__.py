"""The Snakemake workflow's side of postmatch. What its rules import and run is at this level.

cache/       work/, where each result is named by all that it depends on
launch/      setting a run up, starting Snakemake and its jobs, and showing progress
resources/   the threads, memory and time that a job asks for, and advice when memory runs out
publish/     moving finished results into the output folder
"""
