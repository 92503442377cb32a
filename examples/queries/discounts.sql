-- What discounts on small lines cost each year.
SELECT year(l_shipdate) AS year, sum(l_extendedprice * l_discount) AS forgone
FROM lineitem
WHERE l_quantity < 24
GROUP BY year(l_shipdate)
