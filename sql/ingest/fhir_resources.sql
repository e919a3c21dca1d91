-- One row per line of an NDJSON file, with the parts of an Observation that are used.
-- A line that is not JSON has no resource.
SELECT
    line,
    try(from_json(text, '{
        "resourceType": "VARCHAR",
        "status": "VARCHAR",
        "subject": {"reference": "VARCHAR"},
        "effectiveDateTime": "VARCHAR",
        "effectiveInstant": "VARCHAR",
        "effectivePeriod": {"start": "VARCHAR"},
        "issued": "VARCHAR",
        "code": {"coding": [{"system": "VARCHAR", "code": "VARCHAR"}], "text": "VARCHAR"},
        "valueQuantity": {"value": "VARCHAR", "code": "VARCHAR", "unit": "VARCHAR"},
        "valueInteger": "VARCHAR",
        "valueString": "VARCHAR",
        "component": [{
            "code": {"coding": [{"system": "VARCHAR", "code": "VARCHAR"}], "text": "VARCHAR"},
            "valueQuantity": {"value": "VARCHAR", "code": "VARCHAR", "unit": "VARCHAR"},
            "valueInteger": "VARCHAR",
            "valueString": "VARCHAR"
        }]
    }')) AS resource
FROM read_csv(
    $path, columns = {'line': 'BIGINT', 'text': 'VARCHAR'}, delim = chr(31), quote = '', escape = '',
    header = false, auto_detect = false, hive_partitioning = false
)
